lib.article.answer(article, viewer)
