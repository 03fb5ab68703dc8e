sql`insert into favorites values (${article.id}, ${viewer.id}) on conflict do nothing`
lib.article.answer(article, viewer)
