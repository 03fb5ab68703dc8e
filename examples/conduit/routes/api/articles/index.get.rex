// Each filter names a list of articles. An empty one is ignored.

lists = []
for name in ["tag", "author", "favorited"] do
  when isArray(query.(name)) do lib.refuse(422, name, "may be given only once") end
  unless query.(name).size > 0 do continue end
  which = when name == "tag" do url.encode(query.tag) else lib.user.find("username", query.(name)).id end
  lists.push(`${name}:${which or "nobody"}`)
end
lib.list.page(lists != [] or ["all"], "all", viewer)
