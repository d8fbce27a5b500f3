import { Database } from "./database.js";
import { type OpenOptions, inPage } from "./in-page.js";
import { isObject } from "./predict/values.js";

export type { OpenOptions };

/**
 * Opens the database that this site keeps in IndexedDB under `name`, or creates it. It runs in the
 * page, and all tabs that open it follow each other.
 */
export async function open(name: string, options: OpenOptions = {}): Promise<Database> {
  const { defaults, idField, ...others } = options;
  const [unknown] = Object.keys(others);
  if (typeof name !== "string") throw new TypeError("the database's name must be a string");
  if (unknown)
    throw new TypeError(`\`open\` takes \`defaults\` and \`idField\`, not \`${unknown}\``);
  if (defaults !== undefined && !isObject(defaults)) {
    throw new TypeError("`defaults` must be an object of collections");
  }
  if (idField !== undefined && typeof idField !== "string") {
    throw new TypeError("`idField` must be a string");
  }
  return new Database(await inPage(name, options), "fail");
}
