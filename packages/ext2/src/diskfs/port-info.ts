// The life of a port, as libports counts it.
//
// * Hard references keep it in use, and weak ones only keep it in memory.
// * All its send rights together are one hard reference, which goes when the kernel's no-senders notice is handled.
// * When the last hard reference goes, its owner is asked to drop the weak ones. With none left it is cleaned.

import { defineEvent, type Runtime, reportAccesses } from '@pagersim/sim';

const Cleaned = defineEvent<{ name: string }>('port-cleaned', {
  text: ({ name }) => `drops the last reference to ${name}, and frees it`,
  about: ({ name }) => [name],
});

/** What a port needs of its owner. */
export interface PortClass {
  /** Runs `handler` behind the messages that the port has had so far. */
  queue(handler: () => Promise<void>): void;
  dropWeak(): Promise<void>;
  clean(): Promise<void>;
}

/** `struct port_info`. It begins with one hard reference. */
export class PortInfo {
  hard = 1;
  private weak = 0;
  private senders = 0;
  /** How many send rights have ever been made. A notice with an older count is out of date. */
  private makeSendCount = 0;
  private hasSendRights = false;
  private wantsNotice = false;
  private isCleaned = false;

  constructor(
    private readonly rt: Runtime,
    private readonly name: string,
    private readonly owner: PortClass,
  ) {
    reportAccesses(this, { except: ['name'] });
  }

  ref(): void {
    this.requireAlive();
    this.hard++;
  }

  async deref(): Promise<void> {
    this.requireAlive();
    if (--this.hard > 0) return;
    if (this.weak++ > 0) await this.owner.dropWeak();
    if (--this.weak > 0 || this.hard > 0) return;
    this.isCleaned = true;
    this.rt.emit(Cleaned, { name: this.name });
    await this.owner.clean();
  }

  refWeak(): void {
    this.weak++;
  }

  /** Only from `dropWeak`, so it is never the last reference. */
  derefWeak(): void {
    this.weak--;
  }

  /** `ports_get_send_right`. The caller has a hard reference. */
  makeSendRight(): void {
    this.makeSendCount++;
    this.senders++;
    if (this.hasSendRights) return;
    this.hasSendRights = this.wantsNotice = true;
    this.ref();
  }

  /** One more of a right that exists. libports does not hear of it. */
  copySendRight(): void {
    this.senders++;
  }

  /** `mach_port_deallocate`. */
  deallocateSendRight(): void {
    this.senders--;
    this.notifyIfDue();
  }

  private notifyIfDue(): void {
    if (this.senders > 0 || !this.wantsNotice) return;
    this.wantsNotice = false;
    const count = this.makeSendCount;
    this.owner.queue(() => this.noSenders(count));
  }

  /** `ports_no_senders`. */
  private async noSenders(count: number): Promise<void> {
    await this.rt.access(this.name);
    if (count === this.makeSendCount) {
      this.hasSendRights = false;
      return this.deref();
    }
    this.rt.mark('a no-senders notice is out of date');
    this.wantsNotice = true;
    this.notifyIfDue();
  }

  private requireAlive(): void {
    if (this.isCleaned)
      this.rt.fail('use-after-free', `${this.name} is used after its last reference has gone`, {
        about: [this.name],
      });
  }
}
