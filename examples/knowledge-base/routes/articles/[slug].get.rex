// An article from the database. The layout escapes its title, and markdown.render any HTML in its body.

article = json.parse(db.get(`article:${params.slug}`))
unless article do res.rewrite("/_missing") end // No such route: _error.rex answers.

lib.page("text", {
  kind: "Article"
  title: article.title
  date: lib.date(article.updated)
  html: markdown.render(article.body, {autolink: true, highlight: true})
})
