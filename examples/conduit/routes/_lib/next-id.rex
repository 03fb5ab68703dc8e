// Every id has ten digits, so keys that end in one sort by age.
extern kind: string

1000000000 + db.incr(`last-id:${kind}`)
