// Stores 8 MiB, for `list.post.rex`.
for n in 1..8 do db.set(`large:${n}`, lib.megabyte()) end
{ok: true}
