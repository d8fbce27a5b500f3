// What the dashboard asks over HTTP, because the socket has no word for it.

/** @import { Doc } from "../client.js" */
import { RilldbError, parse, stringify } from "../client.js";
import { setClock } from "./times.js";

const BASE = new URL("..", import.meta.url);

export class Api {
  #token;
  /** @type {Map<string, Promise<Doc>>} */
  #filters = new Map();

  /** @param {string | undefined} token */
  constructor(token) {
    this.#token = token;
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {Doc} [body]
   * @param {Record<string, string>} [headers]
   * @returns {Promise<{json: Doc, tag: string}>}
   */
  async request(method, path, body, headers = {}) {
    const response = await fetch(new URL(path, BASE), {
      method,
      body: body && stringify(body),
      headers: this.#token ? { ...headers, authorization: `Bearer ${this.#token}` } : headers,
    }).catch(() => {
      throw new RilldbError({ kind: "unavailable", message: "the server cannot be reached" });
    });
    if (!response.headers.get("content-type")?.includes("json")) {
      const message = `the server answered ${response.status}`;
      throw new RilldbError({ kind: "unavailable", message });
    }
    setClock(response.headers.get("date"));
    const json = parse(await response.text());
    if (!response.ok) throw new RilldbError(json.error);
    // A proxy that compresses marks the tag as weak.
    return { json, tag: response.headers.get("etag")?.replace(/^W\//, "") ?? "*" };
  }

  /**
   * What a typed filter means. The answer is kept until `forgetFilters`.
   * @param {string} collection
   * @param {string} text
   * @param {string} zone
   * @returns {Promise<Doc>}
   */
  async filter(collection, text, zone) {
    const path = `dashboard/filter?${new URLSearchParams({ collection, text, zone })}`;
    const answer = this.#filters.get(path) ?? this.request("GET", path).then(({ json }) => json);
    this.#filters.set(path, answer);
    return answer;
  }

  /** Fields appear, and `today` moves on. */
  forgetFilters() {
    this.#filters.clear();
  }

  /**
   * The path of the field that a name means, or else an error with the nearest name.
   * @param {string} collection
   * @param {string} name
   */
  async path(collection, name) {
    return Object.keys(await this.filter(collection, `${JSON.stringify(name)}:*`, "UTC"))[0];
  }
}
