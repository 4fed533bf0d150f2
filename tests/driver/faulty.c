// SPDX-License-Identifier: MIT OR GPL-2.0
//
// A small camera with planted faults, for testing the fuzzer. Load it only in the VM.
//
//   insmod faulty.ko faults=0x3f
//
// With no fault switched on it keeps to the specification.

#include <linux/delay.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/slab.h>
#include <media/v4l2-ctrls.h>
#include <media/v4l2-device.h>
#include <media/v4l2-event.h>
#include <media/v4l2-ioctl.h>
#include <media/videobuf2-v4l2.h>
#include <media/videobuf2-vmalloc.h>

enum fault {
  SHORT_IMAGE = 1 << 0,     // sizeimage for RGB24 counts two bytes a pixel.
  FIELD_KEPT = 1 << 1,      // For a width that is too small, V4L2_FIELD_ANY is handed back.
  STUCK_SEQUENCE = 1 << 2,  // With the picture mirrored, sequence stays 0.
  ZERO_RATE_WARNS = 1 << 3,
  GAIN_OVERRUN = 1 << 4,    // While streaming, a high gain reads past its table.
  LATE_FLIP_OOPS = 1 << 5,  // Flipping the picture while streaming follows a null pointer.
  FLIP_HANGS = 1 << 6,      // Flipping it at any time never returns.
  STOP_UNLOCKS =
      1 << 7,  // Stopping drops the lock, so another thread can queue a buffer meanwhile.
  RARE_RATE_WARNS = 1 << 8,   // One frame rate in four billion warns.
  GREY_FRAME_WARNS = 1 << 9,  // Filling a buffer in the format GREY warns.
};

static unsigned int faults;
module_param(faults, uint, 0444);
MODULE_PARM_DESC(faults, "The faults to switch on, as bits");

#define MOST_GAIN 63

static const struct {
  u32 fourcc;
  u32 bytes;
} formats[] = {{V4L2_PIX_FMT_YUYV, 2}, {V4L2_PIX_FMT_GREY, 1}, {V4L2_PIX_FMT_RGB24, 3}};

static struct platform_device* platform;
static struct v4l2_device parent;
static struct v4l2_ctrl_handler controls;
static struct v4l2_ctrl* mirror;
static struct vb2_queue queue;
static DEFINE_MUTEX(lock);
static struct v4l2_pix_format current_format = {.width = 64, .height = 48};
static u32 sequence;
static u8* gain_table;  // It exists while streaming.
static u8* flip_table;  // It never does.
static u8 level = 128;
static bool stopping;

static void adjust(struct v4l2_pix_format* pix) {
  unsigned int i = ARRAY_SIZE(formats) - 1;
  const bool keep_field = (faults & FIELD_KEPT) && pix->field == V4L2_FIELD_ANY && pix->width < 16;

  while (i > 0 && formats[i].fourcc != pix->pixelformat) i--;
  *pix = (struct v4l2_pix_format){
      .width = clamp(pix->width & ~1U, 16U, 160U),
      .height = clamp(pix->height, 16U, 120U),
      .pixelformat = formats[i].fourcc,
      .field = keep_field ? V4L2_FIELD_ANY : V4L2_FIELD_NONE,
      .colorspace = V4L2_COLORSPACE_SRGB,
  };
  pix->bytesperline = pix->width * formats[i].bytes;
  pix->sizeimage = pix->bytesperline * pix->height;
  if ((faults & SHORT_IMAGE) && formats[i].bytes == 3) pix->sizeimage = pix->sizeimage / 3 * 2;
}

static int query_capability(struct file* file, void* fh, struct v4l2_capability* capability) {
  strscpy(capability->driver, "faulty", sizeof(capability->driver));
  strscpy(capability->card, "Faulty camera", sizeof(capability->card));
  return 0;
}

static int list_format(struct file* file, void* fh, struct v4l2_fmtdesc* entry) {
  if (entry->index >= ARRAY_SIZE(formats)) return -EINVAL;
  entry->pixelformat = formats[entry->index].fourcc;
  return 0;
}

static int get_format(struct file* file, void* fh, struct v4l2_format* format) {
  format->fmt.pix = current_format;
  return 0;
}

static int try_format(struct file* file, void* fh, struct v4l2_format* format) {
  adjust(&format->fmt.pix);
  return 0;
}

static int set_format(struct file* file, void* fh, struct v4l2_format* format) {
  if (vb2_is_busy(&queue)) return -EBUSY;
  adjust(&format->fmt.pix);
  current_format = format->fmt.pix;
  return 0;
}

static int list_input(struct file* file, void* fh, struct v4l2_input* input) {
  if (input->index != 0) return -EINVAL;
  input->type = V4L2_INPUT_TYPE_CAMERA;
  strscpy(input->name, "Camera", sizeof(input->name));
  return 0;
}

static int get_input(struct file* file, void* fh, unsigned int* input) {
  *input = 0;
  return 0;
}

static int set_input(struct file* file, void* fh, unsigned int input) {
  return input == 0 ? 0 : -EINVAL;
}

static int get_rate(struct file* file, void* fh, struct v4l2_streamparm* parameters) {
  parameters->parm.capture = (struct v4l2_captureparm){
      .capability = V4L2_CAP_TIMEPERFRAME,
      .timeperframe = {1, 30},
  };
  return 0;
}

static noinline void check_rate(u32 denominator) {
  WARN_ON((faults & RARE_RATE_WARNS) && denominator == 0x5a17c0de);
}

static int set_rate(struct file* file, void* fh, struct v4l2_streamparm* parameters) {
  const struct v4l2_fract asked = parameters->parm.capture.timeperframe;

  WARN_ON((faults & ZERO_RATE_WARNS) && asked.numerator != 0 && asked.denominator == 0);
  check_rate(asked.denominator);
  return get_rate(file, fh, parameters);
}

static int set_control(struct v4l2_ctrl* control) {
  if (control->id == V4L2_CID_VFLIP && (faults & FLIP_HANGS)) {
    set_current_state(TASK_UNINTERRUPTIBLE);
    schedule();
  }
  if (!gain_table) return 0;
  if (control->id == V4L2_CID_GAIN) level = gain_table[control->val];
  if (control->id == V4L2_CID_VFLIP && (faults & LATE_FLIP_OOPS)) level = *READ_ONCE(flip_table);
  return 0;
}

static int size_buffers(struct vb2_queue* q, unsigned int* count, unsigned int* planes,
                        unsigned int sizes[], struct device* devices[]) {
  if (*planes != 0) return sizes[0] < current_format.sizeimage ? -EINVAL : 0;
  *planes = 1;
  sizes[0] = current_format.sizeimage;
  return 0;
}

static noinline void check_frame(void) {
  WARN_ON((faults & GREY_FRAME_WARNS) && current_format.pixelformat == V4L2_PIX_FMT_GREY);
}

// A frame is ready as soon as there is a buffer for it.
static void fill_buffer(struct vb2_buffer* buffer) {
  struct vb2_v4l2_buffer* frame = to_vb2_v4l2_buffer(buffer);
  void* pixels = vb2_plane_vaddr(buffer, 0);

  check_frame();
  if (pixels) memset(pixels, level, current_format.sizeimage);
  vb2_set_plane_payload(buffer, 0, current_format.sizeimage);
  buffer->timestamp = ktime_get_ns();
  frame->field = V4L2_FIELD_NONE;
  frame->sequence = (faults & STUCK_SEQUENCE) && mirror->cur.val ? 0 : sequence;
  sequence++;
  vb2_buffer_done(buffer, VB2_BUF_STATE_DONE);
}

static u8 held_order[VB2_MAX_FRAME];  // The buffers that came before the stream began.
static unsigned int held_count;

static void queue_buffer(struct vb2_buffer* buffer) {
  WARN_ON(stopping);
  if (gain_table)
    fill_buffer(buffer);
  else
    held_order[held_count++] = buffer->index;
}

static int start_stream(struct vb2_queue* q, unsigned int count) {
  gain_table = kzalloc((faults & GAIN_OVERRUN) ? 48 : MOST_GAIN + 1, GFP_KERNEL | __GFP_NOFAIL);
  sequence = 0;
  for (unsigned int i = 0; i < held_count; i++) fill_buffer(vb2_get_buffer(q, held_order[i]));
  held_count = 0;
  return 0;
}

static void stop_stream(struct vb2_queue* q) {
  if (faults & STOP_UNLOCKS) {
    stopping = true;
    mutex_unlock(&lock);
    msleep(5);
    mutex_lock(&lock);
    stopping = false;
  }
  kfree(gain_table);
  gain_table = NULL;
}

static const struct v4l2_ctrl_ops control_operations = {.s_ctrl = set_control};

static const struct vb2_ops queue_operations = {
    .queue_setup = size_buffers,
    .buf_queue = queue_buffer,
    .start_streaming = start_stream,
    .stop_streaming = stop_stream,
    .wait_prepare = vb2_ops_wait_prepare,
    .wait_finish = vb2_ops_wait_finish,
};

static const struct v4l2_ioctl_ops ioctls = {
    .vidioc_querycap = query_capability,
    .vidioc_enum_fmt_vid_cap = list_format,
    .vidioc_g_fmt_vid_cap = get_format,
    .vidioc_try_fmt_vid_cap = try_format,
    .vidioc_s_fmt_vid_cap = set_format,
    .vidioc_enum_input = list_input,
    .vidioc_g_input = get_input,
    .vidioc_s_input = set_input,
    .vidioc_g_parm = get_rate,
    .vidioc_s_parm = set_rate,
    .vidioc_reqbufs = vb2_ioctl_reqbufs,
    .vidioc_querybuf = vb2_ioctl_querybuf,
    .vidioc_qbuf = vb2_ioctl_qbuf,
    .vidioc_dqbuf = vb2_ioctl_dqbuf,
    .vidioc_streamon = vb2_ioctl_streamon,
    .vidioc_streamoff = vb2_ioctl_streamoff,
    .vidioc_subscribe_event = v4l2_ctrl_subscribe_event,
    .vidioc_unsubscribe_event = v4l2_event_unsubscribe,
};

static const struct v4l2_file_operations file_operations = {
    .owner = THIS_MODULE,
    .open = v4l2_fh_open,
    .release = vb2_fop_release,
    .poll = vb2_fop_poll,
    .mmap = vb2_fop_mmap,
    .unlocked_ioctl = video_ioctl2,
};

static struct video_device node = {
    .name = "faulty",
    .fops = &file_operations,
    .ioctl_ops = &ioctls,
    .release = video_device_release_empty,
    .device_caps = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING,
    .v4l2_dev = &parent,
    .ctrl_handler = &controls,
    .queue = &queue,
    .lock = &lock,
};

static int probe_camera(struct platform_device* device) {
  int error;

  adjust(&current_format);
  v4l2_ctrl_handler_init(&controls, 3);
  v4l2_ctrl_new_std(&controls, &control_operations, V4L2_CID_GAIN, 0, MOST_GAIN, 1, 16);
  v4l2_ctrl_new_std(&controls, &control_operations, V4L2_CID_VFLIP, 0, 1, 1, 0);
  mirror = v4l2_ctrl_new_std(&controls, &control_operations, V4L2_CID_HFLIP, 0, 1, 1, 0);
  queue.type = V4L2_BUF_TYPE_VIDEO_CAPTURE;
  queue.io_modes = VB2_MMAP;
  queue.ops = &queue_operations;
  queue.mem_ops = &vb2_vmalloc_memops;
  queue.timestamp_flags = V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC;
  queue.lock = &lock;
  queue.buf_struct_size = sizeof(struct vb2_v4l2_buffer);
  strscpy(parent.name, "faulty", sizeof(parent.name));
  error = controls.error;
  if (!error) error = v4l2_device_register(&device->dev, &parent);
  if (!error) error = vb2_queue_init(&queue);
  if (!error) error = video_register_device(&node, VFL_TYPE_VIDEO, -1);
  return error;
}

static struct platform_driver driver = {.probe = probe_camera, .driver.name = "faulty"};

static int __init faulty_init(void) {
  const int error = platform_driver_register(&driver);

  if (error) return error;
  platform = platform_device_register_simple("faulty", -1, NULL, 0);
  return PTR_ERR_OR_ZERO(platform);
}

static void __exit faulty_exit(void) {
  video_unregister_device(&node);
  v4l2_device_unregister(&parent);
  v4l2_ctrl_handler_free(&controls);
  platform_device_unregister(platform);
  platform_driver_unregister(&driver);
}

module_init(faulty_init);
module_exit(faulty_exit);
MODULE_DESCRIPTION("A camera with planted faults");
MODULE_LICENSE("Dual MIT/GPL");
