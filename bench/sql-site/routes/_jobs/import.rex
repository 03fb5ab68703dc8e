rows = csv.parse(db.take("upload"))
for batch in 0..math.floor((rows.size - 1) / 1000) do
  sql`insert into imported ${sql.rows(rows.slice(batch * 1000, batch * 1000 + 1000))}`
end
db.set("imported", rows.size)
