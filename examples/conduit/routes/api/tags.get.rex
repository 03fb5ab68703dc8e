// Every tag in use: the most used first, then by name.

prefix = "size:tag:"
tags = [
  uses = number.parse(row.value)
  uses > 0 and {name: url.decode(row.key.slice(prefix.size)), order: 0 - uses}
  for row in db.list(prefix)
]

{tags: [tag.name for tag in tags.sort-by("order")]}
