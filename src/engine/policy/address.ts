import { firstAddress, isPlainIpv4, parseAddress } from './ip.ts';

/** Callers whose address is missing or unreadable share this one. */
const UNKNOWN = 'unknown';

/** 240.0.0.0/4, where no real caller is. */
const PSEUDO_IPV4 = /^2(?:4\d|5[0-5])\./;

/** The caller's address, as Cloudflare tells it. */
export function connectingAddress(headers: Headers): string | null {
  const address = headers.get('cf-connecting-ip');
  return address && trueAddress(address, () => headers.get('cf-connecting-ipv6'));
}

/**
 * A zone with Pseudo IPv4 set to overwrite makes up an address for an IPv6 caller, and gives the true one in
 * `CF-Connecting-IPv6`. Any other caller could write that header, so only then is it read.
 */
export function trueAddress(address: string, ipv6: () => string | null | undefined): string {
  const original = PSEUDO_IPV4.test(address) && isPlainIpv4(address) && ipv6();
  return original && parseAddress(original)?.width === 128 ? original : address;
}

/** What per-address limits count by: an IPv4 address, or the IPv6 network that one subscriber holds. */
export function addressGroup(address: string | null | undefined, ipv6Prefix: number): string {
  if (address && isPlainIpv4(address)) return address;
  const parsed = parseAddress(address);
  if (parsed === undefined) return UNKNOWN;
  if (parsed.width === 32) return firstAddress(parsed);
  return `${firstAddress({ ...parsed, prefix: ipv6Prefix })}/${ipv6Prefix}`;
}

/** Every Worker in another zone calls from this one. */
const WORKERS_ADDRESS = addressGroup('2a06:98c0:3600::103', 128);

/** Whether an address stands for one caller, or at least for one network's. */
export function isDistinctive(address: string | null | undefined): boolean {
  const exact = addressGroup(address, 128);
  return exact !== UNKNOWN && exact !== WORKERS_ADDRESS;
}
