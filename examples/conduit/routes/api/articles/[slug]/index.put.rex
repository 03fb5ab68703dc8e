// Edits an article. A new title brings a new slug.

unless viewer.id == article.author do res.abort(403, {errors: {article: ["forbidden"]}}) end
unless errors == {} do res.abort(422, {errors: errors}) end

slug = article.slug
unless (input.title or article.title) == article.title or slug-stem == slug do
  slug = slug-stem
  while true do
    when db.cas(`slug:${slug}`, none, id) do break end
    slug = `${slug-stem}-${crypto.random(3)}`
  end
end

changes = {...input, slug: slug, updatedAt: time.iso(time.now())}
saved = db.cas(`article:${id}`, record, {...article, ...changes, body: none})
unless slug == article.slug do
  db.delete(`slug:${saved and article.slug or slug}`)
end
unless saved do res.abort(409, {errors: {article: ["was changed by another request; try again"]}}) end

when input.body do db.set(`body:${id}`, input.body) end

tags = input.tagList or article.tagList
for tag in article.tagList do
  when tags.contains(tag) do continue end
  db.delete(`list:tag:${url.encode(tag)}:${rank}`)
  db.incr(`size:tag:${url.encode(tag)}`, -1)
end
for tag in tags do
  when article.tagList.contains(tag) do continue end
  db.set(`list:tag:${url.encode(tag)}:${rank}`, id)
  db.incr(`size:tag:${url.encode(tag)}`)
end

{article: {...view, ...changes}}
