import { liveRuntime } from '@pagersim/sim';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Board, NO_QUIRKS, RAM_BASE } from '../src/index.js';

const BASE = 0x48056000;
const OFFSETS = {
  CCR: 0x80,
  LINK: 0x84,
  CICR: 0x88,
  CSR: 0x8c,
  CSDP: 0x90,
  CEN: 0x94,
  CFN: 0x98,
  CSSA: 0x9c,
  CDSA: 0xa0,
  CSEI: 0xa4,
  CSFI: 0xa8,
  CDEI: 0xac,
  CDFI: 0xb0,
  CDAC: 0xb8,
  CCFN: 0xc0,
  COLOR: 0xc4,
};
const [ENABLE, FS, BS, BOTH_INCREMENT] = [1 << 7, 1 << 5, 1 << 18, 0x5000];
const [SOURCE, TARGET] = [RAM_BASE + 0x1000, RAM_BASE + 0x3000];
const memory = Uint8Array.from({ length: 0x2000 }, (_, at) => 1 + (at % 255));

function system() {
  const board = new Board(liveRuntime(), { quirks: NO_QUIRKS });
  const { cpu } = board;
  cpu.ram.write(RAM_BASE, memory);
  const get = (channel, name) => cpu.read32(BASE + 0x60 * channel + OFFSETS[name]);
  const set = (channel, values) => {
    for (const [name, value] of Object.entries(values))
      cpu.write32(BASE + 0x60 * channel + OFFSETS[name], value);
  };
  const program = (channel, { CCR, ...values }) =>
    set(channel, { CICR: ~0, CFN: 1, CSSA: SOURCE, CDSA: TARGET, ...values, CCR });
  const bytesAt = (address, length) => {
    const bytes = new Uint8Array(length);
    cpu.ram.read(address, bytes);
    return [...bytes];
  };
  const wait = () => cpu.delay(1e6);
  const pulse = (line) => board.dma.setRequest(line, true) ?? board.dma.setRequest(line, false);
  return { cpu, get, set, program, bytesAt, wait, pulse };
}

it('every address mode moves what a plain loop does, on any channel', () => {
  const side = fc.record({
    mode: fc.nat(3),
    elementGap: fc.integer({ min: -3, max: 3 }),
    frameGap: fc.integer({ min: -9, max: 9 }),
  });
  const block = fc.record({
    channel: fc.nat(31),
    code: fc.nat(2),
    elements: fc.integer({ min: 1, max: 9 }),
    frames: fc.integer({ min: 1, max: 4 }),
  });
  const property = fc.asyncProperty(
    block,
    side,
    side,
    async ({ channel, code, elements, frames }, from, to) => {
      const size = 1 << code;
      const addresses = (start, { mode, elementGap, frameGap }) => {
        const all = [start];
        for (let at = 1; at < elements * frames; at++) {
          const gap = mode === 3 && at % elements === 0 ? frameGap : elementGap;
          all.push(all.at(-1) + [0, size, size * (1 + gap), size * (1 + gap)][mode]);
        }
        return all;
      };
      const expected = new Array(2048).fill(0);
      const sources = addresses(0x1000, from);
      for (const [at, target] of addresses(1024, to).entries())
        expected.splice(target, size, ...memory.subarray(sources[at], sources[at] + size));

      const { program, bytesAt, wait, get } = system();
      const [CSEI, CSFI, CDEI, CDFI] = [
        from.elementGap,
        from.frameGap,
        to.elementGap,
        to.frameGap,
      ].map((gap) => gap * size + 1);
      program(channel, {
        CSDP: code,
        CEN: elements,
        CFN: frames,
        CSEI,
        CSFI,
        CDEI,
        CDFI,
        CCR: ENABLE | (from.mode << 12) | (to.mode << 14),
      });
      await wait();
      expect(bytesAt(TARGET - 1024, 2048).join()).toBe(expected.join());
      expect([get(channel, 'CCR') & ENABLE, get(channel, 'CCFN')]).toEqual([0, frames]);
    },
  );
  return fc.assert(property, { seed: 1, numRuns: 300 });
});

it.each([
  ['an element', 0, 1, 0],
  ['a frame', FS, 4, 0x0c],
  ['a block', BS, 12, 0x3c],
  ['a packet', FS | BS, 3, 0x84],
  ['a packet, with no event if the source triggers', FS | BS | (1 << 24), 5, 0x0c],
])('a request moves %s', async (_unit, sync, moved, events) => {
  const { program, wait, pulse, get } = system();
  // Request 77 is 13 in bits 4:0 and 2 in bits 20:19.
  program(0, {
    CEN: 4,
    CFN: 3,
    CSFI: 5,
    CDFI: 3,
    CCR: ENABLE | BOTH_INCREMENT | sync | 13 | (2 << 19),
  });
  pulse(13);
  await wait();
  expect(get(0, 'CDAC')).toBe(0);
  pulse(77);
  await wait();
  expect([get(0, 'CDAC') - TARGET, get(0, 'CSR')]).toEqual([moved, events]);
});

it('a third request is dropped, and disabling drains', async () => {
  const { program, set, wait, pulse, get } = system();
  program(0, { CEN: 1000, CFN: 4, CICR: 0x1002, CCR: ENABLE | BOTH_INCREMENT | FS | 1 });
  for (let count = 0; count < 3; count++) pulse(1);
  expect([get(0, 'CSR'), get(0, 'CCR') & 0x600]).toEqual([0x42, 0x600]);
  await wait();
  expect(get(0, 'CCFN')).toBe(2);
  pulse(1);
  set(0, { CSR: 2, CCR: 0 });
  await wait();
  expect([get(0, 'CCFN'), get(0, 'CSR')]).toEqual([2, 0x1000]);
});

it.each([
  ['fills with COLOR', { CSDP: 1, COLOR: 0xabcdef, CCR: 1 << 16 }, [0xef, 0xcd, 0xef, 0xcd]],
  ['leaves out elements equal to COLOR', { CSDP: 1, COLOR: 0x1211, CCR: 1 << 17 }, [0, 0, 19, 20]],
  ['swaps bytes between endiannesses', { CSDP: 1 | (1 << 21), CCR: 0 }, [18, 17, 20, 19]],
  ['does not swap under a lock', { CSDP: 1 | (1 << 21) | (1 << 20), CCR: 0 }, [17, 18, 19, 20]],
])('a transfer %s', async (_what, { CCR, ...values }, expected) => {
  const { program, wait, bytesAt } = system();
  program(0, { CEN: 2, ...values, CCR: CCR | ENABLE | BOTH_INCREMENT });
  await wait();
  expect(bytesAt(TARGET, 4)).toEqual(expected);
});

it('linked channels run in turn, also in a loop, and interrupt on the lines that enable them', async () => {
  const { cpu, program, set, wait, bytesAt } = system();
  const heard = [];
  cpu.write32(BASE + 0x24, (1 << 31) | (1 << 7));
  cpu.onInterrupt(15, () => {
    const pending = cpu.read32(BASE + 0x14);
    heard.push(31 - Math.clz32(pending));
    set(heard.at(-1), { CSR: ~0 });
    cpu.write32(BASE + 0x14, pending);
    if (heard.length === 3) set(7, { LINK: 0 });
  });
  program(7, {
    CEN: 2000,
    CSSA: TARGET,
    CDSA: TARGET + 4096,
    CICR: 0x20,
    LINK: 0x8000 | 31,
    CCR: BOTH_INCREMENT,
  });
  program(31, { CEN: 2000, CICR: 0x20, LINK: 0x8000 | 7, CCR: ENABLE | BOTH_INCREMENT });
  await wait();
  expect([heard, bytesAt(TARGET + 4096, 2), cpu.read32(BASE + 0x08)]).toEqual([
    [31, 7, 31, 7],
    [17, 18],
    0,
  ]);
});

it('IRQSTATUS stays set until CSR is cleared, and a reset clears all', async () => {
  const { cpu, program, set, get, wait } = system();
  cpu.write32(BASE + 0x18, 1);
  program(0, { CEN: 1, CCR: ENABLE });
  await wait();
  cpu.write32(BASE + 0x08, 1);
  expect(cpu.read32(BASE + 0x08)).toBe(1);
  set(0, { CSR: ~0 });
  cpu.write32(BASE + 0x08, 1);
  expect(cpu.read32(BASE + 0x08)).toBe(0);
  cpu.write32(BASE + 0x2c, 2);
  expect([cpu.read32(BASE + 0x18), get(0, 'CEN')]).toEqual([0, 0]);
});

it.each([
  ['a misaligned address', { CSDP: 2, CEN: 1, CDSA: TARGET + 2 }, 1 << 11, 0],
  ['no elements', { CEN: 0 }, 1 << 11, 0],
  ['no frames', { CEN: 1, CFN: 0 }, 1 << 11, 0],
  ['size code 3', { CSDP: 3, CEN: 1 }, 1 << 11, 0],
  [
    'an address with nothing there, after which the channel stays enabled',
    { CEN: 1, CDSA: 0x100 },
    1 << 8,
    ENABLE,
  ],
])('%s is an error', async (_what, values, error, enabled) => {
  const { program, wait, get } = system();
  program(0, { ...values, CCR: ENABLE | BOTH_INCREMENT });
  await wait();
  expect([get(0, 'CSR'), get(0, 'CCR') & ENABLE]).toEqual([error, enabled]);
});
