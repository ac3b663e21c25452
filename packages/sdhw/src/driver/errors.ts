import { IoError } from '@pagersim/sim';

/** The errno names that the driver gives. */
export type SdErrorCode =
  'EIO' | 'EILSEQ' | 'ETIMEDOUT' | 'EROFS' | 'EINVAL' | 'ENOMEDIUM' | 'ESTALE';

/**
 * A failure of the SD driver. `EILSEQ`: a bad CRC. `ETIMEDOUT`: no answer. `EROFS`: write protection.
 * `ENOMEDIUM`: no card answers. `ESTALE`: another card has been put in.
 */
export class SdError extends IoError {
  constructor(
    override readonly code: SdErrorCode,
    description: string,
  ) {
    super(code, description);
  }

  /** Whether another try could end otherwise. */
  get isTransient(): boolean {
    return this.code !== 'EROFS' && this.code !== 'EINVAL' && this.code !== 'ESTALE';
  }
}
