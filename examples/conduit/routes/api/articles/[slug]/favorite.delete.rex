// Takes a favourite back. The counts fall only for the request that wins the swap.

when db.cas(favorite-key, id, "removing") do
  db.delete(`fan:${id}:${viewer.id}`)
  db.delete(favorite-key)
  db.incr(`size:favorited:${viewer.id}`, -1)
  db.incr(`favorites:${id}`, -1)
end

{article: {...view, favorited: false, favoritesCount: number.parse(db.get(`favorites:${id}`)) or 0}}
