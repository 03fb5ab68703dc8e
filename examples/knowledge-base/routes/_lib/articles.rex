// A page of articles in slug order, without their bodies. Pass `next` as ?after= for the page after.

// One row more than a page tells whether there is another.
rows = db.list("article:", {after: `article:${isString(query.after) or ""}`, limit: config.page_size + 1})
articles = [{...json.parse(row.value), body: none} for row in rows.slice(0, config.page_size)]

{articles: articles, next: rows.size > articles.size and articles.(articles.size - 1).slug or null}
