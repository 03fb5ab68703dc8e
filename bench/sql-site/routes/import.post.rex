sql`delete from imported`
db.set("upload", body)
jobs.enqueue("import")
{ok: true}
