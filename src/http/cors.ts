import type { Fields } from './dialects.ts';

/** The gateway answers preflights itself when the policy has `cors`. `allowOrigin` decides whether they succeed. */
export function preflightResponse({ headers }: Request, method: string): Response {
  return new Response(null, {
    status: 204,
    headers: {
      'access-control-allow-methods': method,
      'access-control-allow-headers': headers.get('access-control-request-headers') ?? '',
      'access-control-max-age': '7200',
      vary: 'Access-Control-Request-Method, Access-Control-Request-Headers',
    },
  });
}

/** Lets a listed page read the response and `fields`, in place of whatever the origin allowed. */
export function allowOrigin(
  headers: Headers,
  origins: readonly string[],
  request: Request,
  fields: Fields,
): void {
  const page = request.headers.get('origin');
  const anyone = origins.includes('*');
  if (!anyone) headers.append('vary', 'Origin');
  if (!anyone && (page === null || !origins.includes(page))) {
    headers.delete('access-control-allow-origin');
    return;
  }
  headers.set('access-control-allow-origin', anyone ? '*' : (page as string));
  const ours = Object.keys(fields).filter((name) => fields[name] !== undefined);
  headers.append(
    'access-control-expose-headers',
    [...ours, 'idempotent-replayed', 'date', 'grpc-status', 'grpc-message'].join(', '),
  );
}
