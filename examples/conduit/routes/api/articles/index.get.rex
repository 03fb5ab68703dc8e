// An empty filter is ignored.
for name in ["tag", "author", "favorited"] do
  when isArray(query.(name)) do lib.refuse(422, name, "may be given only once") end
end
filters = [
  sql.part`true`
  query.tag.size > 0 and sql.part`a.id in (select article from tags where tag = ${query.tag})`
  query.author.size > 0 and sql.part`a.author = (select id from users where username_key = ${query.author.lower()})`
  query.favorited.size > 0 and sql.part`a.id in (select article from favorites join users on id = fan where username_key = ${query.favorited.lower()})`
]
lib.article.page(sql.join(filters, sql.part`and`), viewer)
