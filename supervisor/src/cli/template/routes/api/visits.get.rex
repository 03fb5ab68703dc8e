// Serves GET /api/visits. Anything but a string is sent as JSON.
{visits: number.parse(db.get("visits")) or 0}
