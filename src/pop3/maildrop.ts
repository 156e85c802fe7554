export interface MessageInfo {
  /** The octets that RETR sends before dot-stuffing: see `SizeCounter`. */
  readonly size: number;
  /** RFC 1939 §7: 1 to 70 characters from `!` to `~`, the same in every session. */
  readonly uid: string;
}

/** The same as an array of `MessageInfo`, for a large mailbox that keeps no object for each message. */
export interface MessageTable {
  readonly length: number;
  size(index: number): number;
  uid(index: number): string;
  /** An earlier table whose messages are the first of this one. Its LIST and UIDL replies are then only added to. */
  readonly continues?: MessageTable | undefined;
}

export type Messages = readonly MessageInfo[] | MessageTable;

/** A message as stored, with LF or CRLF line ends. The library adds CRs and dots. */
export type MessageContent = Uint8Array | Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** One session's view of a mailbox. Indexes count from 0. Throw a `Pop3Error` to choose the reply. */
export interface Maildrop<Listed extends Messages = readonly MessageInfo[]> {
  /**
   * Must not change. Give the same object to the next session while the mailbox is unchanged,
   * and its LIST and UIDL replies are reused.
   */
  readonly messages: Listed;
  /**
   * A failure before the first chunk gets `-ERR`. A later one drops the connection, so that the client
   * cannot take a part for the whole. Each chunk is used up before the next is asked for, and a message of
   * up to 32 KB that is given at once is used up at once, so buffers may be reused.
   */
  read(index: number): MessageContent | Promise<MessageContent>;
  /** Called at QUIT if anything was deleted. The client gets `+OK` when this resolves. */
  commit(deleted: readonly number[]): Promise<void>;
  /** Called once, however the session ends. */
  close?(): void;
}
