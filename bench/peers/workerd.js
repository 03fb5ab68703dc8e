import { health } from "./health.js";

export default {
  /**
   * @param {Request} request
   * @returns {Response}
   */
  fetch(request) {
    return request.url.endsWith("/app/health") ? health(request) : new Response(null, { status: 404 });
  },
};
