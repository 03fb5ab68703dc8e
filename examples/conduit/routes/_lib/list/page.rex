// The page that the query asks for, of the articles in any of these lists, or in all of them.
extern lists: [string]
extern match: "any" | "all"
extern viewer: {id: integer, *: unknown} | none

paging = {limit: 20, offset: 0}
for name of paging do
  when query.(name) do paging.(name) = isInteger(number.parse(isString(query.(name)))) >= 0 end
  unless paging.(name) do lib.refuse(422, name, "must be a whole number, 0 or more") end
end
last = paging.offset + math.min(paging.limit, 500)

hits = {}
total = 0
needed = match == "all" and lists.size or 1
for index, size in db.get-many([`size:${list}` for list in lists]) do
  size = number.parse(size) or 0
  total += size
  // A list is read as far as the page ends, unless it has to be compared with others.
  count = needed > 1 and size or math.min(last, size)
  for row in count > 0 and db.list(`list:${lists.(index)}:`, {reverse: true, limit: count}) do
    hits.(row.value) = (hits.(row.value) or 0) + 1
  end
end
ids = [count == needed and id for id, count in hits].sort().reverse()

records = db.get-many([`article:${id}` for id in ids.slice(paging.offset, last)])
articles = lib.article.views([json.parse(record) for record in records], viewer)
{articles: articles, articlesCount: needed > 1 and ids.size or total}
