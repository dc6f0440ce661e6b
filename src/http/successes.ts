import { HTTPSuccessful, withStatus } from "./exception.ts";

/** 200 */
export class HTTPOk extends withStatus(HTTPSuccessful, 200) {}
/** 201 */
export class HTTPCreated extends withStatus(HTTPSuccessful, 201) {}
/** 202 */
export class HTTPAccepted extends withStatus(HTTPSuccessful, 202) {}
/** 203 */
export class HTTPNonAuthoritativeInformation extends withStatus(HTTPSuccessful, 203) {}
/** 204 */
export class HTTPNoContent extends withStatus(HTTPSuccessful, 204) {}
/** 205 */
export class HTTPResetContent extends withStatus(HTTPSuccessful, 205) {}
/** 206 */
export class HTTPPartialContent extends withStatus(HTTPSuccessful, 206) {}
