import type { Request } from "../http/request.ts";
import { Response } from "../http/response.ts";

export async function debugPage(_request: Request, _error: unknown): Promise<Response> {
  return new Response({ status: 500 });
}
