//! The HTTP/2 streams that calls travel on.

/// The stream of the first call on HTTP/2. Stream 1 brings the API key.
///
/// A billing proof finds a frame by its stream, so nothing else in a reply may spell one. Every
/// call's identifier is `41 FF` and two bytes that are not zero. No UTF-8 text has `FF`, no length
/// is as large as `41 FF`, and after a window's increment comes the zero that starts a length.
pub const FIRST_STREAM: u32 = 0x41ff_0101;

/// The last stream that has that form.
pub const LAST_STREAM: u32 = 0x41ff_ffff;
