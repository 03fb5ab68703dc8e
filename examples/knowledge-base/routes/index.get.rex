// The home page: every guide, and a page of articles.

page = lib.articles()
lib.page("home", {
  guides: [lib.guide(file) for file in fs.glob("guides/*.md")].sort-by("order")
  articles: [{...article, date: lib.date(article.updated)} for article in page.articles]
  next: page.next
})
