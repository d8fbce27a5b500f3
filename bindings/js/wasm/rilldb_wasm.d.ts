// The module that is built from bindings/wasm into this folder.

export default function load(): Promise<unknown>;

export class Host {
  static open(name: string, idField?: string, defaults?: string): Promise<Host>;
  connect(onMessage: (text: string) => void): Session;
  close(): Promise<void>;
}

export class Session {
  send(text: string): void;
  free(): void;
}
