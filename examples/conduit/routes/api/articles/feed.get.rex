lib.require-login(viewer)
lib.article.page(sql.part`a.author in (select author from follows where fan = ${viewer.id})`, viewer)
