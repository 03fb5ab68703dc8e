// An article from the database. The layout escapes its title, and markdown.render any HTML in its body.

article = json.parse(db.get(`article:${params.slug}`))
unless article do res.rewrite("/_missing") end // No such route: _error.rex answers.

// A body that starts with `---` is all text. Front matter of our own keeps it from being taken for that.
text = `---\nkind: article\n---\n${article.body}`
lib.page("text", {
  kind: "Article"
  title: article.title
  date: lib.date(article.updated)
  html: markdown.render(text, {autolink: true, highlight: true})
})
