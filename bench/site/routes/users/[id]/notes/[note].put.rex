db.set(`note:${params.id}:${params.note}`, body)
{ok: true}
