{
  parked: number.parse(db.get("parked") or "0")
  woke-ms: number.parse(db.get("woke-ms") or "0")
  steps: number.parse(db.get(`steps:${query.id}`) or "0")
  state: jobs.get(query.id).state
}
