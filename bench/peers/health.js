// The middleware and the JSON handler, for Bun and workerd alike.

/**
 * @param {Request} request
 * @returns {Response}
 */
export function health(request) {
  const headers = {
    "x-request-id": request.headers.get("x-request-id") ?? crypto.randomUUID(),
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
  };
  return Response.json({ ok: true }, { headers });
}
