lib.articles()
