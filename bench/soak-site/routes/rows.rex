db.list(query.prefix, {after: query.after, limit: 2000})
