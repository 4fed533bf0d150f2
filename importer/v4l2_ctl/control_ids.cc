#include "importer/v4l2_ctl/control_ids.h"

#include "importer/paste/names.h"
#include "profile/controls.h"
#include "schema/api/control_ids.pb.h"

namespace v4l2tape::listing {

std::optional<uint32_t> StandardControlNamed(const std::string& name) {
  static const Names ids{api::ControlId_descriptor(),
                         "V4L2_CID_",
                         {{"volume", "AUDIO_VOLUME"},
                          {"balance", "AUDIO_BALANCE"},
                          {"bass", "AUDIO_BASS"},
                          {"treble", "AUDIO_TREBLE"},
                          {"mute", "AUDIO_MUTE"},
                          {"loudness", "AUDIO_LOUDNESS"},
                          {"white_balance_temperature_auto", "AUTO_WHITE_BALANCE"},
                          {"white_balance_component_auto", "AUTO_WHITE_BALANCE"},
                          {"white_balance_automatic", "AUTO_WHITE_BALANCE"},
                          {"white_balance_red_component", "RED_BALANCE"},
                          {"white_balance_blue_component", "BLUE_BALANCE"},
                          {"gain_automatic", "AUTOGAIN"},
                          {"hue_automatic", "HUE_AUTO"},
                          {"brightness_automatic", "AUTOBRIGHTNESS"},
                          {"horizontal_flip", "HFLIP"},
                          {"vertical_flip", "VFLIP"},
                          {"color_effects", "COLORFX"},
                          {"color_effects_cbcr", "COLORFX_CBCR"},
                          {"color_effects_rgb", "COLORFX_RGB"},
                          {"background_color", "BG_COLOR"},
                          {"illuminator_1", "ILLUMINATORS_1"},
                          {"illuminator_2", "ILLUMINATORS_2"},
                          {"min_number_of_capture_buffers", "MIN_BUFFERS_FOR_CAPTURE"},
                          {"min_number_of_output_buffers", "MIN_BUFFERS_FOR_OUTPUT"},
                          {"region_of_interest_rectangle", "UVC_REGION_OF_INTEREST_RECT"},
                          {"region_of_interest_auto_ctrls", "UVC_REGION_OF_INTEREST_AUTO"},
                          {"auto_exposure", "EXPOSURE_AUTO"},
                          {"exposure_time_absolute", "EXPOSURE_ABSOLUTE"},
                          {"exposure_dynamic_framerate", "EXPOSURE_AUTO_PRIORITY"},
                          {"focus_automatic_continuous", "FOCUS_AUTO"},
                          {"white_balance_auto_preset", "AUTO_N_PRESET_WHITE_BALANCE"},
                          {"exposure_metering_mode", "EXPOSURE_METERING"},
                          {"vertical_blanking", "VBLANK"},
                          {"horizontal_blanking", "HBLANK"},
                          {"red_pixel_value", "TEST_PATTERN_RED"},
                          {"green_red_pixel_value", "TEST_PATTERN_GREENR"},
                          {"blue_pixel_value", "TEST_PATTERN_BLUE"},
                          {"green_blue_pixel_value", "TEST_PATTERN_GREENB"},
                          {"link_frequency", "LINK_FREQ"},
                          {"compression_quality", "JPEG_COMPRESSION_QUALITY"},
                          {"chroma_subsampling", "JPEG_CHROMA_SUBSAMPLING"},
                          {"restart_interval", "JPEG_RESTART_INTERVAL"},
                          {"active_markers", "JPEG_ACTIVE_MARKER"},
                          {"power_present", "DV_RX_POWER_PRESENT"},
                          {"rx_rgb_quantization_range", "DV_RX_RGB_RANGE"},
                          {"rx_it_content_type", "DV_RX_IT_CONTENT_TYPE"},
                          {"video_bitrate", "MPEG_VIDEO_BITRATE"},
                          {"video_bitrate_mode", "MPEG_VIDEO_BITRATE_MODE"},
                          {"video_gop_size", "MPEG_VIDEO_GOP_SIZE"},
                          {"repeat_sequence_header", "MPEG_VIDEO_REPEAT_SEQ_HEADER"},
                          {"force_key_frame", "MPEG_VIDEO_FORCE_KEY_FRAME"},
                          {"h264_i_frame_period", "MPEG_VIDEO_H264_I_PERIOD"},
                          {"h264_minimum_qp_value", "MPEG_VIDEO_H264_MIN_QP"},
                          {"h264_maximum_qp_value", "MPEG_VIDEO_H264_MAX_QP"},
                          {"h264_level", "MPEG_VIDEO_H264_LEVEL"},
                          {"h264_profile", "MPEG_VIDEO_H264_PROFILE"}}};
  return ids.Find(name);
}

uint32_t ControlClassNamed(const std::string& heading) {
  static const Names classes{api::ControlId_descriptor(),
                             "V4L2_CID_",
                             {{"image_processing_class", "IMAGE_PROC_CLASS"},
                              {"jpeg_compression_class", "JPEG_CLASS"},
                              {"digital_video_class", "DV_CLASS"},
                              {"detection_class", "DETECT_CLASS"}}};
  return classes.Find(heading.substr(0, heading.rfind(' ')) + " class")
             .value_or(api::V4L2_CID_USER_CLASS) &
         kControlClassMask;
}

}  // namespace v4l2tape::listing
