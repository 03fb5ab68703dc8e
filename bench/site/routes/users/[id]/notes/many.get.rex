notes = db.get-many([`note:${params.id}:${n}` for n in 10..29])
{notes: [json.parse(note) for note in notes]}
