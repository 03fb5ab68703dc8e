// An article from the database. `html` escapes its title, and markdown.render any HTML in its body.

article = json.parse(db.get(`article:${params.slug}`))
unless article do res.rewrite("/_missing") end // No such route: _error.rex answers.

res.headers.content-type = "text/html"
template.render(fs.read("layouts/page.html"), {
  site: config.site
  title: article.title
  content: html`<article>
    <p class="eyebrow">Article · updated ${article.updated.slice(0, 10)}</p>
    <h1>${article.title}</h1>
    ${html.raw(markdown.render(article.body))}
  </article>`
})
