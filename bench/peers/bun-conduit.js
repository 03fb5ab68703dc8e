// The routes of examples/conduit that the benchmark asks for, on Bun. They have the same tables,
// statements, checks and answers.

import { timingSafeEqual } from "node:crypto";
import { openDatabase } from "./sqlite.js";
import { LISTENING } from "./listening.js";

/** @typedef {{username: string, bio: string | null, image: string | null, followed?: 1 | null}} Author */
/** @typedef {Author & {id: number, email: string}} User */
/** @typedef {{id: number, body: string}} Article */
/** @typedef {{slug: string, title: string, description: string, tagList: string, createdAt: string, updatedAt: string}} Summary */
/** @typedef {Author & Summary & {fans: number, liked: 1 | null}} ArticleRow */
/** @typedef {Author & {id: number, createdAt: string, body: string}} CommentRow */
/** @typedef {string | number | null} Parameter */
/** @typedef {Request & {params: {name?: string}}} Asked */
/** @typedef {(request: Asked, viewer: User | null) => Response | Promise<Response>} Handler */

const KEY = String(Bun.env.SIGNING_KEY);
const headers = { "access-control-allow-origin": "*" };
const db = openDatabase();

/**
 * Prepares each statement once. `db.query` would keep only the first 20.
 * @type {Map<string, import("bun:sqlite").Statement<any, Parameter[]>>}
 */
const statements = new Map();

/**
 * @param {string} text
 * @returns {import("bun:sqlite").Statement<any, Parameter[]>}
 */
function sql(text) {
  let statement = statements.get(text);
  if (!statement) statements.set(text, (statement = db.prepare(text)));
  return statement;
}

const transaction = db.transaction((/** @type {() => Response} */ work) => work());
const answer = (/** @type {unknown} */ body, status = 200) => Response.json(body, { status, headers });

/** Thrown to end a request with an error in Conduit's shape. */
class Refusal extends Error {
  /**
   * @param {number} status
   * @param {Record<string, string[]>} errors
   */
  constructor(status, errors) {
    super();
    this.response = answer({ errors }, status);
  }
}

const tokenOf = (/** @type {Request} */ request) => request.headers.get("authorization")?.match(/^Token (.*)/)?.[1];
const decode = (/** @type {string} */ part) => JSON.parse(Buffer.from(part, "base64url").toString());

/**
 * Checks the token by hand and synchronously, which is faster than the libraries that use Web Crypto.
 * @param {Request} request
 * @returns {User | null}
 */
function viewerOf(request) {
  const [head, claims, signature] = tokenOf(request)?.split(".") ?? [];
  if (!head || !claims || !signature) return null;
  const expected = new Bun.CryptoHasher("sha256", KEY).update(`${head}.${claims}`).digest();
  const given = Buffer.from(signature, "base64url");
  if (given.length !== expected.length || !timingSafeEqual(given, expected)) return null;
  const { sub, exp } = decode(claims);
  if (decode(head).alg !== "HS256" || exp * 1000 <= Date.now()) return null;
  return sql("select * from users where id = ?").get(sub);
}

const open = (/** @type {Handler} */ handler) => (/** @type {Asked} */ request) => handler(request, viewerOf(request));

const signedIn = (/** @type {(request: Asked, viewer: User) => ReturnType<Handler>} */ handler) =>
  open((request, viewer) => {
    if (viewer) return handler(request, viewer);
    throw new Refusal(401, { token: [request.headers.has("authorization") ? "is invalid" : "is missing"] });
  });

/**
 * @param {unknown} value
 * @param {number} max
 * @returns {string | undefined}
 */
function complaint(value, max) {
  if (typeof value !== "string") return "must be a string";
  if (value.trim() === "") return "can't be blank";
  return value.length > max ? `is too long (maximum is ${max} characters)` : undefined;
}

/**
 * @param {Request} request
 * @param {string} kind
 * @param {Record<string, number>} lengths The longest text of each field.
 * @returns {Promise<Record<string, string> & {tagList?: string[]}>}
 */
async function input(request, kind, lengths) {
  const sent = /** @type {any} */ (await request.json().catch(() => null))?.[kind];
  if (typeof sent !== "object" || !sent) throw new Refusal(422, { [kind]: ["must be an object in a JSON body"] });
  /** @type {Record<string, string[]>} */
  const errors = {};
  for (const [field, max] of Object.entries(lengths)) {
    const wrong = complaint(sent[field] ?? "", max);
    if (wrong) errors[field] = [wrong];
  }
  const tags = sent.tagList ?? [];
  const wrong =
    Array.isArray(tags) && tags.length <= 20
      ? tags.map((tag) => complaint(tag, 64)).find(Boolean)
      : "must be a list of at most 20 strings";
  if (wrong) errors.tagList = [wrong];
  if (Object.keys(errors).length > 0) throw new Refusal(422, errors);
  return sent;
}

const profile = (/** @type {Author} */ { username, bio, image, followed }) => ({ username, bio, image, following: !!followed });

/** The articles that a condition on `?4` picks, as the viewer `?1` sees them, and their number. */
class Listing {
  /** @param {string} condition */
  constructor(condition) {
    /** @type {import("bun:sqlite").Statement<ArticleRow, Parameter[]>} */
    this.rows = db.prepare(`
      select slug, title, description, "tagList", "createdAt", "updatedAt", username, bio, image,
        (select count(*) from favorites where article = a.id) as fans,
        (select 1 from favorites where article = a.id and fan = ?1) as liked,
        (select 1 from follows where author = a.author and fan = ?1) as followed
      from articles a join users on users.id = a.author
      where ${condition} order by a.id desc limit ?2 offset ?3`);
    /** @type {import("bun:sqlite").Statement<{n: number}, Parameter[]>} */
    this.count = db.prepare(`select count(*) as n from articles a where ${condition.replace("?4", "?")}`);
  }
}

const ALL = new Listing("true");
const BY_ID = new Listing("a.id = ?4");
const FEED = new Listing("a.author in (select author from follows where fan = ?4)");
const BY_TAG = new Listing("a.id in (select article from tags where tag = ?4)");
const BY_AUTHOR = new Listing("a.author = (select id from users where username_key = ?4)");

const view = (/** @type {ArticleRow} */ row) => ({
  slug: row.slug,
  title: row.title,
  description: row.description,
  tagList: JSON.parse(row.tagList),
  createdAt: row.createdAt,
  updatedAt: row.updatedAt,
  favorited: !!row.liked,
  favoritesCount: row.fans,
  author: profile(row),
});

/**
 * @param {URLSearchParams} query
 * @param {User | null} viewer
 * @param {Listing} listing
 * @param {Parameter[]} values
 * @returns {Response}
 */
function page(query, viewer, listing, ...values) {
  const whole = (/** @type {string} */ name, /** @type {number} */ usual) => {
    const value = Number(query.get(name) ?? usual);
    if (Number.isInteger(value) && value >= 0) return value;
    throw new Refusal(422, { [name]: ["must be a whole number, 0 or more"] });
  };
  const rows = listing.rows.all(viewer?.id ?? null, Math.min(whole("limit", 20), 500), whole("offset", 0), ...values);
  return answer({ articles: rows.map(view), articlesCount: listing.count.get(...values)?.n });
}

/**
 * @param {Asked} request
 * @returns {Article}
 */
function articleOf({ params }) {
  const article = sql("select id, body from articles where slug = ?").get(String(params.name));
  if (!article) throw new Refusal(404, { article: ["not found"] });
  return article;
}

/**
 * @param {Article} article
 * @param {User | null} viewer
 * @returns {Response}
 */
function wholeArticle({ id, body }, viewer, status = 200) {
  const row = /** @type {ArticleRow} */ (BY_ID.rows.get(viewer?.id ?? null, 1, 0, id));
  return answer({ article: { ...view(row), body } }, status);
}

const commentsWhere = (/** @type {string} */ condition) => `
  select c.id, "createdAt", body, username, bio, image,
    (select 1 from follows where author = c.author and fan = ?) as followed
  from comments c join users on users.id = c.author where ${condition} order by c.id desc`;
const COMMENTS_OF_ARTICLE = commentsWhere("article = ?");
const ONE_COMMENT = commentsWhere("c.id = ?");

const comment = (/** @type {CommentRow} */ row) => ({
  id: row.id,
  createdAt: row.createdAt,
  updatedAt: row.createdAt,
  body: row.body,
  author: profile(row),
});

const publish = signedIn(async (request, viewer) => {
  const sent = await input(request, "article", { title: 200, description: 1000, body: 100_000 });
  const { title = "", description = "", body = "" } = sent;
  const tags = [...new Set(sent.tagList?.map((tag) => tag.trim()))].toSorted();
  const words = title.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu)?.join("-");
  const stem = !words || words === "feed" ? "article" : words;
  const now = new Date().toISOString();
  return transaction.immediate(() => {
    let slug = stem;
    while (sql("select id from articles where slug = ?").get(slug)) slug = `${stem}-${crypto.randomUUID().slice(0, 6)}`;
    const { id } = sql(`insert into articles (author, slug, title, description, "tagList", "createdAt", "updatedAt", body)
      values (?, ?, ?, ?, ?, ?, ?, ?) returning id`).get(viewer.id, slug, title, description, JSON.stringify(tags), now, now, body);
    for (const tag of tags) sql("insert into tags values (?, ?)").run(tag, id);
    return wholeArticle({ id, body }, viewer, 201);
  });
});

const addComment = signedIn(async (request, viewer) => {
  const article = articleOf(request);
  const { body = "" } = await input(request, "comment", { body: 5000 });
  const insert = sql(`insert into comments (article, author, "createdAt", body) values (?, ?, ?, ?)`);
  const id = Number(insert.run(article.id, viewer.id, new Date().toISOString(), body).lastInsertRowid);
  return answer({ comment: comment(sql(ONE_COMMENT).get(viewer.id, id)) }, 201);
});

const changeFavorite = (/** @type {string} */ statement) =>
  signedIn((request, viewer) => {
    const article = articleOf(request);
    sql(statement).run(article.id, viewer.id);
    return wholeArticle(article, viewer);
  });

Bun.serve({
  ...LISTENING,
  routes: {
    "/api/articles": {
      GET: open(({ url }, viewer) => {
        const query = new URL(url).searchParams;
        const [tag, author] = [query.get("tag"), query.get("author")];
        if (tag) return page(query, viewer, BY_TAG, tag);
        return author ? page(query, viewer, BY_AUTHOR, author.toLowerCase()) : page(query, viewer, ALL);
      }),
      POST: publish,
    },
    "/api/articles/feed": signedIn(({ url }, viewer) => page(new URL(url).searchParams, viewer, FEED, viewer.id)),
    "/api/articles/:name": open((request, viewer) => wholeArticle(articleOf(request), viewer)),
    "/api/articles/:name/comments": {
      GET: open((request, viewer) =>
        answer({ comments: sql(COMMENTS_OF_ARTICLE).all(viewer?.id ?? null, articleOf(request).id).map(comment) }),
      ),
      POST: addComment,
    },
    "/api/articles/:name/favorite": {
      POST: changeFavorite("insert into favorites values (?, ?) on conflict do nothing"),
      DELETE: changeFavorite("delete from favorites where article = ? and fan = ?"),
    },
    "/api/profiles/:name": open(({ params }, viewer) => {
      const user = sql(`select username, bio, image, (select 1 from follows where author = id and fan = ?) as followed
        from users where username_key = ?`).get(viewer?.id ?? null, String(params.name).toLowerCase());
      if (!user) throw new Refusal(404, { profile: ["not found"] });
      return answer({ profile: profile(user) });
    }),
    "/api/tags": open(() => answer({ tags: sql("select tag from tags group by tag order by count(*) desc, tag").values().flat() })),
    "/api/user": signedIn((request, { username, email, bio, image }) =>
      answer({ user: { username, email, bio, image, token: tokenOf(request) } }),
    ),
  },
  error(error) {
    if (error instanceof Refusal) return error.response;
    throw error;
  },
});
