{comments: lib.comments(sql.part`article = ${article.id}`, viewer)}
