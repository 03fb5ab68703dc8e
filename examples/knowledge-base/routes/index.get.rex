// The home page: every guide, and a page of articles.

// A guide opens with its heading, a blank line and a one-line summary.
guides = [
  lines = fs.read(file).split("\n")
  {slug: file.slice("guides/".size, file.size - ".md".size), title: lines.0.replace("# ", ""), summary: lines.2}
  for file in fs.glob("guides/*.md")
]

// One row more than a page tells whether there is another.
rows = db.list("article:", {after: `article:${isString(query.after) or ""}`, limit: config.page_size + 1})
articles = [
  article = json.parse(row.value)
  {slug: article.slug, title: article.title, date: article.updated.slice(0, 10)}
  for row in rows.slice(0, config.page_size)
]
next = rows.size > articles.size and articles.(articles.size - 1).slug

res.headers.content-type = "text/html"
content = template.render(fs.read("layouts/home.html"), {guides: guides, articles: articles, next: next})
template.render(fs.read("layouts/page.html"), {site: config.site, title: "Home", content: content})
