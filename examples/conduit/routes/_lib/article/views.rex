// Articles as the viewer sees them in a list, so without their bodies.
extern articles: [{id: integer, author: integer, *: unknown}]
extern viewer: {id: integer, *: unknown} | none

authors = lib.user.profiles([article.author for article in articles], viewer)
counts = db.get-many([`favorites:${article.id}` for article in articles])
favorites = viewer and db.get-many([`list:favorited:${viewer.id}:${article.id}` for article in articles])
[
  {
    ...article,
    id: none
    favorited: favorites.(index) and true or false
    favoritesCount: number.parse(counts.(index)) or 0
    author: authors.(article.author)
  }
  for index, article in articles
]
