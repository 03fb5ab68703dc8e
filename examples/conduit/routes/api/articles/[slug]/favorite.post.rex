// Marks a favourite. The counts rise only for the request that wins the swap.

when db.cas(favorite-key, none, id) do
  db.set(`fan:${id}:${viewer.id}`, viewer.id)
  db.incr(`size:favorited:${viewer.id}`)
  db.incr(`favorites:${id}`)

  // A delete that ran meanwhile may have missed these keys.
  unless isObject(json.parse(db.get(`article:${id}`))) do
    when db.cas(favorite-key, id, "removing") do db.incr(`size:favorited:${viewer.id}`, -1) end
    for key in [favorite-key, `fan:${id}:${viewer.id}`, `favorites:${id}`] do db.delete(key) end
    res.abort(404, {errors: {article: ["not found"]}})
  end
end

{article: {...view, favorited: true, favoritesCount: number.parse(db.get(`favorites:${id}`)) or 0}}
