import type { Backend, Mailbox } from './backend.ts';
import type { CapabilityOptions } from './capabilities.ts';
import type { ImapConnection } from './connection.ts';
import { MessageContent } from './content/index.ts';
import { BadCommand, ImapError, isNonexistent } from './errors.ts';
import { LIMITS } from './limits.ts';
import type { Enabled, View } from './view/view.ts';

export interface SessionOptions extends CapabilityOptions {
  /** The most bytes in one appended message. The default is 256 MB. */
  appendLimit?: number;
  /** Reads messages, and caches what it finds by their keys. By default each backend object has its own. */
  content?: MessageContent;
}

export interface SessionCounts {
  /** Messages of which a section was sent, and the bytes of those sections. */
  retrieved: number;
  octets: number;
  appended: number;
  /** Messages that this session asked to expunge. */
  deleted: number;
}

const contentOfBackend = new WeakMap<Backend, MessageContent>();

/** The state of a client that has logged in. */
export class Session {
  readonly connection: ImapConnection;
  readonly backend: Backend;
  readonly options: SessionOptions;
  readonly appendLimit: number;
  readonly enabled: Enabled = { condstore: false, qresync: false };
  readonly counts: SessionCounts = { retrieved: 0, octets: 0, appended: 0, deleted: 0 };
  view: View | undefined;
  /** Whether the command under way forbids EXPUNGE and VANISHED responses: RFC 3501 §7.4.1. */
  holdsExpunges = false;

  constructor(connection: ImapConnection, backend: Backend, options: SessionOptions) {
    this.connection = connection;
    this.backend = backend;
    this.options = options;
    this.appendLimit = options.appendLimit ?? LIMITS.appendBytes;
  }

  get content(): MessageContent {
    const content = this.options.content ?? contentOfBackend.get(this.backend) ?? new MessageContent();
    contentOfBackend.set(this.backend, content);
    return content;
  }

  selected(): View {
    if (!this.view) throw new BadCommand('select a mailbox first');
    return this.view;
  }

  writable(): View {
    const view = this.selected();
    if (view.readOnly) throw new ImapError('the mailbox is read-only; use SELECT in place of EXAMINE');
    return view;
  }

  deselect(): void {
    const { view } = this;
    this.view = undefined;
    view?.mailbox.close?.();
  }

  /** RFC 7162 §3.1: the first command that uses CONDSTORE turns it on. */
  enableCondstore(): void {
    if (!this.enabled.condstore) this.view?.reportModseq();
    this.enabled.condstore = true;
  }

  /** Opens a mailbox for as long as `use` runs. */
  async withMailbox<T>(name: string, use: (mailbox: Mailbox) => Promise<T>): Promise<T> {
    return using(await this.backend.open(name), use);
  }

  /** As `withMailbox`, for one that is to get messages. RFC 3501 §6.3.11 has its own code for its absence. */
  async withTarget<T>(name: string, use: (mailbox: Mailbox) => Promise<T>): Promise<T> {
    const mailbox = await this.backend.open(name).catch((error: unknown) => {
      throw isNonexistent(error) ? new ImapError('no such mailbox', 'TRYCREATE') : error;
    });
    return using(mailbox, use);
  }
}

async function using<T>(mailbox: Mailbox, use: (mailbox: Mailbox) => Promise<T>): Promise<T> {
  try {
    return await use(mailbox);
  } finally {
    mailbox.close?.();
  }
}
