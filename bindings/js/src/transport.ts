/** What carries the protocol's messages: whole, in order, and each at most once. */
export interface Transport {
  /** Starts a session with the database. No event comes before this returns. */
  open(events: LineEvents): Line;
  /** Asked after a line failed to open: whether that was for want of the right credentials. */
  isRefused?(): Promise<boolean>;
  /** The client is closed, and opens no more lines. */
  close?(): Promise<void>;
}

export interface Line {
  /** Called only between `onOpen` and the end of the line. */
  send(text: string): void;
  /** No event comes after this. It is also called after `onLost`. */
  close(): void;
}

export interface LineEvents {
  onOpen(): void;
  onMessage(text: string): void;
  /** The line has ended, or could not be opened. */
  onLost(cause?: TooLarge): void;
}

/** A message was over `limit` bytes. All before it were answered, and none after it was read. */
export interface TooLarge {
  limit: number;
  message: string;
}
