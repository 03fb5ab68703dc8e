// The lists that an article belongs in. Encoding keeps the tag "a:b" out of the list for "a".
extern article: {author: integer, tagList: [string], *: unknown}

["all", `author:${article.author}`, ...[`tag:${url.encode(tag)}` for tag in article.tagList]]
