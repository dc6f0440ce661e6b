import { HTTPServerError, withStatus } from "./exception.ts";

/** 500 */
export class HTTPInternalServerError extends withStatus(HTTPServerError, 500) {}
/** 501 */
export class HTTPNotImplemented extends withStatus(HTTPServerError, 501) {}
/** 502 */
export class HTTPBadGateway extends withStatus(HTTPServerError, 502) {}
/** 503 */
export class HTTPServiceUnavailable extends withStatus(HTTPServerError, 503) {}
/** 504 */
export class HTTPGatewayTimeout extends withStatus(HTTPServerError, 504) {}
/** 505 */
export class HTTPVersionNotSupported extends withStatus(HTTPServerError, 505) {}
/** 506 */
export class HTTPVariantAlsoNegotiates extends withStatus(HTTPServerError, 506) {}
/** 507 */
export class HTTPInsufficientStorage extends withStatus(HTTPServerError, 507) {}
/** 508 */
export class HTTPLoopDetected extends withStatus(HTTPServerError, 508) {}
/** 510 */
export class HTTPNotExtended extends withStatus(HTTPServerError, 510) {}
/** 511 */
export class HTTPNetworkAuthenticationRequired extends withStatus(HTTPServerError, 511) {}
