// Stores a new article, or changes to one, and gives it. A new title brings a new slug.
extern before: {*: unknown}
extern changes: {*: unknown}

a = {...before, ...changes, updatedAt: time.iso(time.now())}
a.tagList = [tag for tag of {(tag.trim()): true for tag in a.tagList}].sort()
unless a.title == before.title do
  stem = [word.0 for word in regex.match-all("[\\pL\\pM\\pN]+", a.title.lower())].join("-")
  // /api/articles/feed is a route of its own.
  when stem == "" or stem == "feed" do stem = "article" end
  a.slug = stem
  while sql`select id from articles where slug = ${a.slug} and id <> ${a.id or 0}`.0 do a.slug = `${stem}-${crypto.random(3)}` end
end

when a.id do
  sql`update articles set slug = ${a.slug}, title = ${a.title}, description = ${a.description}, body = ${a.body},
    "tagList" = ${a.tagList}, "updatedAt" = ${a.updatedAt} where id = ${a.id}`
  sql`delete from tags where article = ${a.id}`
else
  a.id = sql`insert into articles ${sql.rows([{...a, createdAt: a.updatedAt}])} returning id`.0.id
end
for tag in a.tagList do sql`insert into tags values (${tag}, ${a.id})` end
a
