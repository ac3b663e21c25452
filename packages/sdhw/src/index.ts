export { type BlockDevice, readBytes, SECTOR_BYTES } from './block-device.js';
export { DeviceFault, type Faults, FaultyDevice } from './faulty-device.js';
export { FileDevice } from './file-device.js';
export { MemoryDevice } from './memory-device.js';
export { OverlayDevice } from './overlay-device.js';
