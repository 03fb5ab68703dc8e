// The page that the query asks for, of the articles that a condition picks.
extern condition: SqlPart
extern viewer: {id: integer, *: unknown} | none

page = {limit: 20, offset: 0}
for name of page do
  when query.(name) do page.(name) = isInteger(number.parse(isString(query.(name)))) >= 0 end
  unless page.(name) do lib.refuse(422, name, "must be a whole number, 0 or more") end
end
articles = lib.article.views(condition, viewer, {...page, limit: math.min(page.limit, 500)})
{articles: articles, articlesCount: sql`select count(*) as n from articles a where ${condition}`.0.n}
