// Registers of real cards, as published by the Aaru, usbsdmux and Armbian projects. The serial numbers
// are zero, and the CRCs match that.
export const REAL_CARDS = [
  {
    name: 'SD256',
    kind: 'v1',
    spec: '1.0',
    bytes: 255_066_112,
    cid: '02544d53443235360700000000000059',
    csd: '002d0032135983ccf6dacf80164000eb',
    scr: '00a5000009020202',
  },
  {
    name: 'SA04G',
    kind: 'sdhc',
    spec: '3.0',
    bytes: 3_904_897_024,
    cid: '02544d5341303447100000000000bcc9',
    csd: '400e00325b5900001d177f800a40008d',
    scr: '0235800001000000',
  },
  {
    name: 'SD16G',
    kind: 'sdhc',
    spec: '3.0',
    bytes: 15_523_119_104,
    cid: '2750485344313647300000000000fb71',
    csd: '400e00325b59000073a77f800a4000eb',
    scr: '0235800201000000',
  },
];
