/** The least that a proxy can do: send the request on, and return a response that can take headers. */
export async function pass(request: Request, originUrl: string): Promise<Response> {
  const response = await fetch(new Request(originUrl + new URL(request.url).pathname, request));
  return new Response(response.body, response);
}
