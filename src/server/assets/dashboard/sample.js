// A collection's first and last documents, which tell what its fields are.

/** @import { Client, Doc, Subscription } from "../client.js" */

/** At each end. */
const SIZE = 200;

/**
 * Takes a sample now, and again whenever a small collection has doubled.
 * @param {Client} client
 * @param {string} collection
 * @param {(docs: Doc[]) => void} onSample
 * @param {(error: unknown) => void} onError
 * @returns {Subscription}
 */
export function followSample(client, collection, onSample, onError) {
  let sampled = -1;
  let isClosed = false;
  /** @param {number} count */
  const take = async (count) => {
    if (count === sampled || count < sampled * 2) return;
    sampled = count;
    try {
      const skips = count > SIZE ? [0, Math.max(SIZE, count - SIZE)] : [0];
      const parts = await Promise.all(
        skips.map((skip) => client.find(collection, { skip, limit: SIZE })),
      );
      if (isClosed) return;
      if (count >= SIZE) counting.close();
      onSample(parts.flat());
    } catch (error) {
      sampled = -1;
      if (!isClosed) onError(error);
    }
  };
  const counting = client.subscribeCount(collection, {}, take, onError);
  return {
    close() {
      isClosed = true;
      counting.close();
    },
  };
}
