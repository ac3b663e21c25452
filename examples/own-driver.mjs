// A polled SD driver of your own, in the manner of the thesis, under the stock scenario and checkers.
import assert from 'node:assert';
import { sdDriver } from 'pagersim/lab';
import {
  CAPA,
  CMD,
  CON,
  decodeCsd,
  HCTL,
  MMC_UNITS,
  MMCHS,
  OCR,
  PSTATE,
  STAT,
  SYSCTL,
} from 'pagersim/sdhw';
import { explore, IoError } from 'pagersim/sim';

const R1 = CMD.RSP_48 | CMD.CCCE | CMD.CICE;

const driverWith = (identificationDivider) => async (rt, cpu) => {
  const { base } = MMC_UNITS.MMC1;
  const read = (offset) => cpu.read32(base + offset);
  const write = (offset, value) => cpu.write32(base + offset, value);

  async function until(bit) {
    const status = await cpu.poll(base + MMCHS.STAT, (value) => value & (bit | STAT.ERRI));
    if (status & STAT.ERRI) throw new IoError('EIO', `STAT is ${status.toString(16)}`);
  }

  async function command(index, flags, argument = 0) {
    await cpu.poll(base + MMCHS.PSTATE, (state) => !(state & (PSTATE.CMDI | PSTATE.DATI)));
    write(MMCHS.STAT, ~0);
    write(MMCHS.ARG, argument);
    write(MMCHS.CMD, (index << CMD.INDEX_SHIFT) | flags);
    await until(STAT.CC);
    return read(MMCHS.RSP10);
  }

  async function setClock(divider) {
    const control = (14 << SYSCTL.DTO_SHIFT) | (divider << SYSCTL.CLKD_SHIFT) | SYSCTL.ICE;
    write(MMCHS.SYSCTL, control);
    await cpu.poll(base + MMCHS.SYSCTL, (value) => value & SYSCTL.ICS);
    write(MMCHS.SYSCTL, control | SYSCTL.CEN);
  }

  write(MMCHS.CAPA, CAPA.VS30);
  write(MMCHS.HCTL, HCTL.SDVS_30 | HCTL.SDBP);
  write(MMCHS.IE, ~0);
  write(MMCHS.BLK, 512);
  await setClock(identificationDivider);
  write(MMCHS.CON, CON.INIT);
  await command(0, 0);
  write(MMCHS.CON, 0);
  await command(0, 0);
  await command(8, R1, 0x1aa);
  do await command(55, R1);
  while (!((await command(41, CMD.RSP_48, OCR.VOLTAGES | OCR.HIGH_CAPACITY)) & OCR.READY));
  await command(2, CMD.RSP_136);
  const rca = await command(3, R1);
  await command(9, CMD.RSP_136, rca);
  const csd = Buffer.alloc(16);
  for (let word = 0; word < 4; word++) csd.writeUInt32BE(read(MMCHS.RSP76 - 4 * word), 4 * word);
  await command(7, R1 | CMD.RSP_48_BUSY, rca);
  await setClock(4);

  const lock = rt.mutex('driver');
  const transfer = (isRead) => (first, bytes) =>
    lock.runExclusive(async () => {
      const words = new Uint32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
      for (let at = 0; at < words.length; at += 128) {
        await command(
          isRead ? 17 : 24,
          R1 | CMD.DP | (isRead ? CMD.DDIR_READ : 0),
          first + at / 128,
        );
        await until(isRead ? STAT.BRR : STAT.BWR);
        for (let word = at; word < at + 128; word++) {
          if (isRead) words[word] = read(MMCHS.DATA);
          else write(MMCHS.DATA, words[word]);
        }
        await until(STAT.TC);
      }
    });
  return {
    sectorSize: 512,
    sectorCount: decodeCsd(csd).sectors,
    read: transfer(true),
    write: transfer(false),
  };
};

const tryOut = (divider, faults) =>
  explore(sdDriver({ driver: driverWith(divider), card: 'sdhc', faults }), { runs: 100 });

console.log(`With the clock left alone: ${(await tryOut(0, false)).failures[0].message}`);
assert.equal((await tryOut(240, false)).verdict, 'pass');
console.log('At 400 kHz, on sound hardware: held for 100 schedules');
console.log(`With faults, since it never recovers: ${(await tryOut(240, true)).failures[0].kind}`);
