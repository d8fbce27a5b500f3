import type { Line, LineEvents, Transport } from "./transport.js";

const PROBE_MS = 20_000;
const CLOSE_TOO_LARGE = 1009;

/** The way to the server at `url`. The token is read afresh for each attempt. */
export function webSocket(url: URL, access: { token?: string }): Transport {
  const base = new URL(url);
  base.pathname = base.pathname.replace(/\/?$/, "/");
  return {
    open: (events) => openSocket(base, access.token, events),
    isRefused: () => isRefused(base, access.token),
  };
}

function openSocket(base: URL, token: string | undefined, events: LineEvents): Line {
  // Our probes wait behind a long upload, so the server is asked to speak unprompted as well.
  const url = new URL("ws?heartbeat", base);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url, token ? ["rilldb", `rilldb.token.${hex(token)}`] : []);
  let hasOpened = false;

  // A script cannot see pings, so it asks for an answer of its own to learn of a dead line.
  let silences = 0;
  const probes = setInterval(() => {
    if (++silences > 2) events.onLost();
    else if (hasOpened) socket.send('{"ref":"probe","op":"unsubscribe"}');
  }, PROBE_MS);

  socket.onopen = () => {
    hasOpened = true;
    events.onOpen();
  };
  socket.onmessage = ({ data }) => {
    silences = 0;
    events.onMessage(data);
  };
  // When it cannot connect, Node 20 fires no `close` after this.
  socket.onerror = () => {
    if (!hasOpened) events.onLost();
  };
  socket.onclose = ({ code, reason }) => {
    const limit = code === CLOSE_TOO_LARGE && /limit of (\d+) bytes/.exec(reason);
    events.onLost(limit ? { limit: Number(limit[1]), message: reason } : undefined);
  };

  return {
    send: (text) => socket.send(text),
    close() {
      clearInterval(probes);
      socket.onopen = socket.onmessage = socket.onclose = null;
      // Closing may fire an error, which some sockets throw if nobody listens.
      socket.onerror = () => {};
      socket.close();
    },
  };
}

/** A WebSocket does not say why it failed to open. */
async function isRefused(base: URL, token: string | undefined) {
  if (token && !/^[!-~]+$/.test(token)) return true;
  const headers = token ? { authorization: `Bearer ${token}` } : undefined;
  const response = await fetch(new URL("api", base), { headers }).catch(() => undefined);
  return response?.status === 401;
}

function hex(text: string) {
  const bytes = new TextEncoder().encode(text);
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
