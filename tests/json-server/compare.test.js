// Whatever json-server answers is what we must answer, but for the list in docs/json-server.md.

import assert from "node:assert/strict";
import { test } from "node:test";

import provider from "ra-data-json-server";

import { start } from "./servers.js";

const TITLES = ["Tea", "steam", "Zürich", "a.b", "", "10", "9", "Rust & C++", "😀", "～"];
const VIEWS = [30, 4, null, 0, -2.5, 100, undefined, 4, 1e21, 1e-7, 7];
const TAGS = [["a"], ["a", "b"], [], undefined, [1, null, [2]]];

const DATA = {
  posts: Array.from({ length: 23 }, (_, at) => ({
    id: at + 1,
    title: TITLES[at % TITLES.length],
    views: VIEWS[at % VIEWS.length],
    published: at % 3 === 0,
    tags: TAGS[at % TAGS.length],
    meta: at % 4 ? { by: ["ann", "Bob", "cy"][at % 3], rank: at % 5 } : undefined,
    categoryId: (at % 2) + 1,
  })),
  comments: [1, 1, 2, "2", 3, 5].map((postId, at) => ({
    id: at + 1,
    body: `Comment ${at}`,
    postId,
    personId: at % 2 ? "ann" : "b b",
  })),
  categories: [
    { id: 1, name: "News" },
    { id: 2, name: "Old" },
  ],
  people: [
    { id: "ann", "dotted.key": 1 },
    { id: "b b", "dotted.key": 2 },
  ],
  empty: [],
  status: [{ id: 1, name: "open" }],
  profile: { name: "Ann", address: { city: "Bern" } },
  themes: { dark: { ink: "white" }, light: { ink: "black" } },
};

const HEADERS = `content-type x-total-count link location cache-control pragma expires
  x-content-type-options access-control-allow-origin access-control-allow-credentials`.split(/\s+/);

/** @typedef {[line: string, body?: unknown, headers?: Record<string, string>]} Request */

/**
 * What a front end on another port can tell of the answer.
 * @param {string} root
 * @param {Request} request
 */
async function ask(root, [line, body, headers]) {
  const [method, path] = line.split(" ");
  const response = await fetch(root + path, {
    method,
    headers: { origin: "http://localhost:5173", "content-type": "application/json", ...headers },
    body: typeof body === "object" ? JSON.stringify(body) : body,
  });
  const header = (/** @type {string} */ name) => response.headers.get(name)?.replaceAll(root, "");
  const exposed = header("access-control-expose-headers")?.toLowerCase() ?? "";
  const text = await response.text();
  return {
    request: line,
    status: response.status,
    headers: Object.fromEntries(HEADERS.map((name) => [name, header(name)])),
    unreadable: ["x-total-count", "link", "location"].filter(
      (name) => response.headers.has(name) && !exposed.includes(name),
    ),
    body: text && JSON.parse(text),
  };
}

/**
 * @param {import("node:test").TestContext} t
 * @param {Request[]} requests
 */
async function compare(t, requests) {
  const { theirs, ours, files } = await start(t, DATA);
  for (const request of requests) {
    assert.deepEqual(await ask(ours, request), await ask(theirs, request));
  }
  const [theirFile, ourFile] = await files();
  assert.deepEqual(ourFile, theirFile);
  t.diagnostic(`${requests.length} requests`);
}

/** @param {string} text */
const words = (text) => text.trim().split(/\s+/);

const FILTERS = words(`
  id=2 id=2&id=5 id[]=2&id[]=5 id[0]=3&id[1]=4 id=02 id= title=Tea title=tea title= title=10
  title=Rust+%26+C%2B%2B views=4 views=4.0 views=null views=0 views=-2.5 views=1e%2B21 views=1e-7
  published=true published=false published=1 tags=a tags=a,b tags= tags=1,,2 tags.0=a tags.length=2
  title.length=2 meta.by=ann meta.rank=0 meta=[object+Object] meta.nothing=1 nothing=1 _=123
  views_gte=4 views_lte=4 views_gte=0&views_lte=30 views_gte=100&views_gte=7 views_gte=x views_lte=
  views_lte=Infinity title_gte=a title_lte=9 title_gte=%EF%BD%9E published_gte=1 tags_gte=a,
  nothing_gte=1 views_ne=4 id_ne=1&id_ne=2 nothing_ne=1 meta.by_ne=ann title_like=tea title_like=
  title_like=^t|h$ title_like=%C3%9C title_like=a.b&title_like=rust tags_like=b views_like=^\\d$
  views_gt=4 q=tea q=BOB q=true q=false q=0 q=2. q= q=by q=tea&q=rust _delay=1`);
const SORTS = words(`
  _sort=title _sort=title&_order=DESC _sort=views _sort=views&_order=desc _sort=nothing _sort=tags
  _sort=published,views&_order=desc _sort=meta.by,id&_order=asc,desc _sort=-id _sort= _order=desc
  _sort=tags.length&_order=up _sort=meta`);
const WINDOWS = words(`
  _page=1 _page=2 _page=3 _page=4 _page=2&_limit=3 _limit=50&_page=1 _page=1&_limit=0 _page=
  _page=1&_limit=23 _page=2&_start=5&_end=6 _limit=3 _limit=0 _limit=-2 _limit=x _limit=2.9 _start=4
  _start=2&_end=5 _start=5&_end=2 _start=2&_limit=2 _start=-3&_end=99 _end=-20 _end=3&_limit=1
  _start=x&_end=2 _end=x _start=-2&_limit=2 _per_page=2 _page=99999999999999999999`);
const RELATIONS = words(`
  _embed=comments _embed=nothing _expand=category _expand=nothing _embed=comments&_expand=category
  _embed=comments&_embed=empty _embed=`);

/** @returns {Request} */
const get = (/** @type {string} */ path) => [`GET ${path}`];

test("every route and parameter reads as in json-server", (t) => {
  const paths = words(`
    /db /posts /posts/ /posts/1 /posts/1/ /posts/99 /posts/01 /posts/1.0 /posts/x /posts/1?title=x
    /people/ann /people/b%20b /people?dotted.key=2 /people/ann/comments /people?_embed=comments
    /posts/2/comments /posts/99/comments /posts/1/comments?_sort=id&_order=desc&_page=1&_limit=1
    /posts/1/comments?postId=2 /categories/2/posts /categories/1/comments /posts/1/nothing
    /posts/1/comments/1 /categories/1?_embed=posts /comments?_expand=post&_expand=person
    /comments/4?_expand=post /comments?_sort=postId&_order=desc /empty /empty?a=1&_page=1 /empty/1
    /status /status/1 /profile /profile?a=1 /profile/name /themes /themes/dark /nothing /nothing/1`);
  const lists = [...FILTERS, ...SORTS, ...WINDOWS, ...RELATIONS].map((query) => `/posts?${query}`);
  return compare(t, [...[...paths, ...lists].map(get), ["HEAD /posts?_limit=1"]]);
});

test("parameters combine as in json-server", (t) => {
  let seed = 17;
  const pick = (/** @type {string[]} */ list) => {
    seed = (seed * 48271) % 2147483647;
    return list[seed % list.length];
  };
  const query = () => [FILTERS, SORTS, WINDOWS, RELATIONS].map(pick).join("&");
  const paths = Array.from({ length: 600 }, () => `/posts?${query()}`);
  return compare(t, paths.map(get));
});

test("writes answer, and leave the file, as in json-server", (t) => {
  const form = { "content-type": "application/x-www-form-urlencoded" };
  /** @type {Request[]} */
  const writes = [
    ["POST /posts", { title: "New", meta: { z: 1, a: null } }],
    ["DELETE /posts/24"],
    ["POST /posts", { id: null }],
    ["POST /posts", { id: 0, $schema: "x" }],
    ["POST /posts", { id: 70 }],
    ["POST /posts"],
    ["POST /posts", "title=A+form&tags=a&tags=b", form],
    ["POST /posts", { id: "slug" }],
    ["POST /posts", {}],
    ["POST /empty", { a: 1 }],
    ["DELETE /empty/1"],
    ["POST /empty", { a: 2 }],
    ["POST /status", { name: "shut" }],
    ["POST /people", { id: "c d" }],
    ["POST /posts/3/comments", { body: "Nested", postId: 1 }],
    ["PUT /posts/4", { title: "Whole" }],
    ["PUT /posts/4", { id: 99, title: "Same id" }],
    ["PUT /posts/99", { title: "Nobody" }],
    ["PATCH /posts/2", { id: "2", meta: { rank: 9 }, views: null, "a.b": 1 }],
    ["PATCH /posts/2", { $set: { title: "No operator" } }],
    ["PATCH /posts/2", {}],
    ["PATCH /posts/99", {}],
    ["POST /posts/6", { title: "Patched" }, { "x-http-method-override": "PATCH" }],
    ["DELETE /posts/2"],
    ["DELETE /posts/2"],
    ["DELETE /people/b%20b"],
    ["PATCH /profile", { address: { zip: 3 }, age: null }],
    ["PUT /profile", { name: "Bob" }],
    ["POST /profile", { name: "Cy" }],
    ["PATCH /themes", { dark: { paper: "black" } }],
    ["PUT /themes", { plain: {} }],
    ...words("POST:/nothing POST:/posts/1 PUT:/posts PATCH:/posts DELETE:/posts DELETE:/profile")
      .concat("POST:/db", "PUT:/posts/1/comments")
      .map((line) => /** @type {Request} */ ([line.replace(":", " "), {}])),
  ];
  const requests = writes.flatMap((write) => [write, get("/db")]);
  return compare(t, requests);
});

test("react-admin's data provider gets the same from both", async (t) => {
  const { theirs, ours, files } = await start(t, DATA);
  const page = { pagination: { page: 2, perPage: 2 }, sort: { field: "title", order: "DESC" } };
  const calls = [
    ["getList", "posts", { ...page, filter: {} }],
    ["getList", "posts", { ...page, filter: { q: "a", meta: { by: "ann" }, views_gte: 0 } }],
    ["getList", "posts", { ...page, filter: { id: [1, 2, 3] }, meta: { embed: "comments" } }],
    ["getOne", "posts", { id: 1, meta: { embed: "comments" } }],
    ["getOne", "posts", { id: 99 }],
    ["getMany", "people", { ids: ["ann", "b b"] }],
    ["getManyReference", "posts", { ...page, target: "categoryId", id: 2, filter: {} }],
    ["create", "posts", { data: { title: "New" } }],
    ["update", "posts", { id: 24, data: { id: 24, title: "Newer" } }],
    ["updateMany", "posts", { ids: [7, 8], data: { views: 0 } }],
    ["delete", "posts", { id: 1 }],
    ["deleteMany", "posts", { ids: [2, 3, 24] }],
  ];
  for (const [method, resource, params] of calls) {
    const call = (/** @type {string} */ root) => {
      const answer = provider(root)[method](resource, params);
      return answer.catch((error) => error.status ?? Promise.reject(error));
    };
    assert.deepEqual(await call(ours), await call(theirs), method);
  }
  const [theirFile, ourFile] = await files();
  assert.deepEqual(ourFile, theirFile);
});

test("we differ where the manual says so", async (t) => {
  const { theirs, ours, files } = await start(t, {
    posts: [{ id: 1 }],
    comments: [{ id: 1, postId: 99 }, { id: 2 }],
  });
  // json-server prints the stack of each of its errors.
  t.mock.method(console, "error", () => {});
  const headers = { "content-type": "application/json" };
  const differences = [
    ["/posts", { method: "POST", headers, body: '{"id":1}' }, 500, 409],
    ["/posts?id_like=(", {}, 500, 400],
    ["/comments?_expand=post", {}, 500, 200],
    ["/posts", { headers: { origin: "https://elsewhere.example" } }, 200, 403],
    ["/posts/1", { method: "DELETE" }, 200, 200],
  ];
  for (const [path, options, ...statuses] of differences) {
    const answers = [await fetch(theirs + path, options), await fetch(ours + path, options)];
    const found = answers.map((answer) => answer.status);
    assert.deepEqual(found, statuses, path);
  }
  const kept = (await files()).map((file) => file.comments.length);
  assert.deepEqual(kept, [1, 2]);
});
