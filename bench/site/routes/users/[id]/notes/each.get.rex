{notes: [json.parse(db.get(`note:${params.id}:${n}`)) for n in 10..29]}
